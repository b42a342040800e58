site_name: jaxdfm
site_description: Inference in dynamic factor models, on JAX
use_directory_urls: false # so that the site also opens from a folder
exclude_docs: hooks/

nav:
  - Start:
      - index.md
      - choosing.md
      - Reading and preparing data: data.md
      - The command line: command-line.md
  - Tutorials:
      - A first analysis: tutorial.md
      - Nowcasting US GDP: tutorial-nowcasting.md
      - A Monte Carlo study: tutorial-monte-carlo.md
  - Methods:
      - factor-number.md
      - principal-components.md
      - symmetry.md
      - The band model:
          - Fit and tests: bands.md
          - How the default tests work: band-robust.md
          - The Gaussian tests: band-gaussian.md
      - dominant-units.md
      - The parametric model: dfm.md
      - nowcasting.md
      - likelihoods.md
      - bootstrap.md
      - multiple-testing.md
      - sweeps.md
  - Evidence:
      - validation.md
      - studies.md
      - speed.md
  - Under the hood:
      - devices.md
      - formats.md
      - contributing.md
  - Reference: # the hooks add a page for every exported name
      - Overview: api.md

theme:
  name: material
  font: false # the site loads nothing from other hosts
  features: [navigation.tabs, navigation.prune, navigation.footer, content.code.copy]
extra_css: [style.css]

extra:
  processes: !ENV [JAXDFM_MANUAL_PROCESSES, 2]
  keep_output: !ENV [JAXDFM_MANUAL_OUTPUT, null]

hooks: [docs/hooks/manual.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            heading_level: 1
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            line_length: 100
            inherited_members: true
            filters: ["!^_"]
            members_order: alphabetical
            extensions: [docs/hooks/docstrings.py]

markdown_extensions:
  - admonition
  - attr_list
  - pymdownx.highlight: { default_lang: text }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
