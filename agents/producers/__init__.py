"""Power plants, and the reserve that they sell."""
