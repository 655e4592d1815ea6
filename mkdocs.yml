site_name: pymc-armapp
site_description: Outside shocks, bursts or self-excitation? The ARMA point process for PyMC.
strict: true
# Pages link to one another as files, so all but the search works from a folder too.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]
watch: [pymc_armapp, examples]
extra_css: [site.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette: {primary: blue grey}
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            extensions: ["docs/hooks.py:Docstrings"]
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - attr_list
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.snippets: {check_paths: true}
  - pymdownx.superfences

nav:
  - Start:
      - index.md
      - tutorial.md
      - glossary.md
      - coming-from.md
  - Worked studies:
      - Earthquakes: study-earthquakes.md
      - Trades of several types: study-trades.md
      - Disease counts: study-disease.md
      - examples.md
  - Getting an answer:
      - data.md
      - answer.md
      - command-line.md
      - types.md
      - counts.md
      - questions.md
      - plots.md
      - diagnostics.md
  - Your own model:
      - model.md
      - choosing.md
      - kernels.md
      - priors.md
      - inference.md
      - pymc.md
      - many-fits.md
      - theory.md
  - Evidence:
      - validation.md
      - performance.md
  - Reference:
      - api.md
      - compatibility.md
      - architecture.md
