# `make docs` copies the pages and what they link to into build/pages, and builds build/site.
site_name: sncsim
docs_dir: build/pages
site_dir: build/site
use_directory_urls: false
strict: true
validation:
  anchors: warn
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
plugins: [search]
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
nav:
  - Home: README.md
  - First run: docs/tutorial.md
  - Findings: docs/findings.md
  - How to:
      - Reproduce the paper: docs/errata.md
      - Find out what to build: docs/recommend.md
      - Design for a PAPR limit: docs/design.md
      - Model a real transmitter: docs/transmitter.md
      - Compare your own scheme: docs/own_scheme.md
      - Add your own stage or amplifier: docs/own_stage.md
      - Study a coded NR link: docs/fec.md
      - Judge a waveform as 3GPP does: docs/uplink.md
      - Send a file through a radio: docs/data.md
      - Run on a cluster: docs/campaigns.md
  - Reference:
      - Config: docs/config.md
      - Commands: docs/commands.md
      - Python: docs/python.md
      - API: docs/api.md
      - Files: docs/files.md
      - Glossary: docs/glossary.md
  - How it works:
      - Conventions: docs/conventions.md
      - The link: docs/link.md
      - Frames and recordings: docs/radio.md
      - The SigMF extension: docs/sigmf-extension.md
      - Codes: docs/codes.md
      - The shaped waveform: docs/shaped.md
      - Constructions: docs/constructions.md
      - Performance: docs/performance.md
      - Architecture: docs/architecture.md
