site_name: pp_inertia
site_description: Buy virtual inertia and fast frequency response with pandapower
use_directory_urls: false
exclude_docs: site/

theme:
  variant: classic
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    primary: blue grey

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            force_inspection: true
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            docstring_section_style: list
            separate_signature: true
            heading_level: 3

markdown_extensions:
  - attr_list
  - docs.site.extension:Manual
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

nav:
  - Start:
      - index.md
      - tutorial.md
      - studies/check.md
      - studies/tender.md
      - studies/redispatch.md
      - studies/designs.md
  - How-to guides:
      - Choose a requirement: requirements.md
      - Check a grid code: dynamics.md
      - Find the need: need.md
      - Buy what meets it: grid-code.md
      - Describe the products: products.md
      - Weigh bids against redispatch: redispatch.md
      - Run a tender: tenders.md
      - Clear period after period: schedules.md
      - Work from Python: api.md
      - Work from the command line: cli.md
  - Explanation:
      - method.md
      - payments.md
      - model.md
      - paper.md
      - validation.md
      - benchmarks.md
      - architecture.md
  - Reference:
      - reference/python.md
      - reference/commands.md
      - tables.md
      - files.md
      - sheets.md
      - glossary.md
