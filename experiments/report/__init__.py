"""Reports: one HTML file each, readable offline."""
