site_name: trajopt
site_description: Preliminary spacecraft trajectory design, with no initial guess and every answer flown
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

# docs/hook_links.py brings in the README as index.md, and the other files outside docs/ under project/.
nav:
  - Home: index.md
  - Tutorial:
      - One satellite's climb: tutorial.md
      - Gallery: gallery.md
      - Examples by job: project/examples/README.md
  - How-to:
      - Choose a problem and a method: choosing.md
      - State a real orbit: orbits.md
      - Read OPM and OEM files: messages.md
      - Go to the Moon: lunar-transfer.md
      - Go to the planets: interplanetary.md
      - Plot and report: plots.md
      - Run a trade study: studies.md
      - Work in a notebook: notebooks.md
      - Export to other tools: exports.md
      - Write a problem of your own: own-problem.md
      - Write a mission in phases: phases.md
      - Contribute: project/CONTRIBUTING.md
  - Reference:
      - Scenarios: scenario.md
      - Forces: forces.md
      - Engines: engines.md
      - Bodies: bodies.md
      - Command line: command-line.md
      - Python API: api.md
      - Python docstrings: docstrings.md
      - Result files: result-file.md
      - Glossary: glossary.md
  - Methods:
      - Collocation: collocation.md
      - Hill segments: hill.md
      - Estimates: estimates.md
      - Power-limited transfers: power-limited.md
      - Hybrid transfers: hybrid.md
      - Classical manoeuvres: maneuvers.md
      - Lambert and rendezvous: lambert.md
      - Finite burns: finite-burn.md
      - Impulses under zonals: zonal-impulses.md
      - Validation: validation.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - docs/hook_links.py
  - docs/hook_docstrings.py

theme:
  name: material
  font: false  # the site loads nothing from another host
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - search.highlight

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # a repository browser's anchors

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              warn_missing_types: false
              warn_unknown_params: false  # an entry may describe two arguments, as "lower, upper" does
            extensions: [docs/hook_docstrings.py:Fields]
            heading_level: 3
            merge_init_into_class: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
