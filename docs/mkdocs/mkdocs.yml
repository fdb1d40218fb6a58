site_name: Flexflock
site_description: An agent-based simulator of demand flexibility in Nordic electricity markets
docs_dir: ..
site_dir: ../../site
strict: true
use_directory_urls: false  # so that the pages open from the disk
exclude_docs: |
  rerun/
  mkdocs/*.py
  mkdocs/*.yml
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the default fonts come from the network
  palette:
    primary: blue grey
    accent: teal
  features: [navigation.tabs, navigation.footer, content.code.copy]
extra:
  generator: false
extra_css: [mkdocs/manual.css]
hooks: [hooks.py]

markdown_extensions:
  - abbr
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_labels: false
            show_symbol_type_heading: true
            separate_signature: true
            show_signature_annotations: true
            show_attribute_values: false
            show_overloads: false
            merge_init_into_class: true
            members_order: source
            line_length: 90
            filters: ["!^_"]

nav:
  - Start here:
      - index.md
      - tutorial.md
      - hour.md
      - scenarios.md
      - results.md
      - Data:
          - downloads.md
          - data.md
          - meters.md
          - synthetic-data.md
          - calibration.md
      - Tools:
          - sweeps.md
          - notebooks.md
          - dashboard.md
          - business-case.md
          - years.md
          - behaviours.md
          - extending.md
          - learning.md
  - Worked questions:
      - questions/battery.md
      - questions/battery-size.md
      - questions/fleet.md
      - questions/transformer.md
      - questions/sweep.md
      - questions/strategy.md
      - questions/device.md
      - questions/meters.md
  - The model:
      - model.md
      - prices.md
      - homes.md
      - rules.md
      - quarter-hours.md
      - Markets and services:
          - services.md
          - reserve.md
          - strategies.md
          - competitors.md
      - The grid:
          - dso.md
          - network.md
  - The experiments:
      - experiments.md
      - studies.md
      - Our own questions:
          - experiments/stacking.md
          - experiments/tariffs.md
          - experiments/resolution.md
          - experiments/herding.md
          - experiments/congestion.md
          - experiments/hosting-capacity.md
          - experiments/saturation.md
          - experiments/long-run.md
          - experiments/enrolment.md
      - After published studies:
          - experiments/heating-band.md
          - experiments/portfolio.md
          - experiments/governance.md
          - experiments/who-gains.md
          - experiments/battery-fleet.md
          - experiments/dso-economy.md
          - experiments/wind-following.md
      - validation.md
      - data-sets.md
  - Reference:
      - scenario-reference.md
      - Python API:
          - api/running.md
          - api/agents.md
          - api/environment.md
      - limits.md
      - speed.md
      - upgrading.md
      - glossary.md
      - bibliography.md
