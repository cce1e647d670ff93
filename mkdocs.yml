site_name: micbio
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
hooks: [tools/docs_hooks.py]
nav:
  - index.md
  - Vignettes:
      - vignettes/growth-curves.md
      - vignettes/yeast-growth.md
      - vignettes/yeast-growth-at-full-size.md
      - vignettes/related-samples.md
      - vignettes/markers-and-transcripts.md
      - vignettes/eqtl-hotspots.md
      - vignettes/many-parents.md
      - vignettes/field-trial.md
      - vignettes/clinical-traits.md
      - vignettes/growth-curves-in-r.md
      - vignettes/yeast-growth-in-r.md
      - vignettes/transcripts-in-r.md
      - vignettes/thesis-reproduced.md
  - Manual:
      - choosing.md
      - other-tools.md
      - inputs.md
      - results.md
      - r.md
      - scale.md
      - glossary.md
  - Reference:
      - methods.md
      - benchmarks.md
      - thesis.md
      - api.md
      - architecture.md
extra_css: [tables.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            filters: ["!^_"]
            heading_level: 3
            show_root_heading: true
            show_source: false
