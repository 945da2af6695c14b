site_name: sketchlsq
site_description: Fast, checked tall least squares
site_dir: target/site
exclude_docs: /site/
hooks: [docs/site/hooks.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, search.highlight]

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            # Several parameters share an entry where another function's docstring describes them.
            docstring_options: {warn_missing_types: false}
            show_root_heading: true
            show_source: false
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true

validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}

nav:
  - index.md
  - Using it:
      - tutorial.md
      - migrating.md
      - methods.md
      - input.md
      - statistics.md
      - sparse.md
      - kronecker.md
      - large-data.md
      - services.md
      - sketches.md
      - troubleshooting.md
      - rust.md
      - The crate's README: crate.md
  - Reference:
      - api.md
      - reference.md
      - guarantees.md
      - formats.md
      - platforms.md
      - benchmarks.md
  - Inside:
      - algorithms.md
      - architecture.md
      - contributing.md
