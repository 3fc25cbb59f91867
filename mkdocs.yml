site_name: npp
site_description: Neural and classical point processes for earthquake forecasting
site_dir: build/site
# With these links, and without the theme's web fonts, the built pages open offline from a folder.
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - sane_lists
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/api_reference.py]
            # Annotations are in the signatures, and a docstring explains only what needs it.
            # One entry may explain several arguments, as "start, end: ..." does.
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true

nav:
  - Home: index.md
  - Tutorials:
      - From a catalog to a forecast: guide.md
      - Working from Python: python.md
  - How to:
      - Read or download a catalog: data.md
      - Issue a forecast: forecasting.md
      - Write an aftershock advisory: aftershocks.md
      - Forecast at an injection site: injection.md
      - Verify issued forecasts: verifying.md
      - Run a daily service: daily-service.md
      - Test forecasts with CSEP: csep.md
      - Compare models on many sequences: sequences.md
      - Manage runs and sweeps: runs.md
      - Add a model: adding-a-model.md
      - Add a network: adding-a-network.md
      - Add a background to ETAS: adding-a-background.md
      - Upgrade: upgrading.md
  - The models:
      - How models are scored: scoring.md
      - The operational model: operational.md
      - ETAS: etas.md
      - ETAS for each sequence: etas-sequence.md
      - ETAS with a driven background: etas-driven.md
      - Bayesian ETAS: bayes.md
      - Neural models: neural.md
      - Neural ETAS: neural-etas.md
      - The pretrained network: neural-aftershocks.md
      - Spatial models: space.md
      - Models of counts: counts.md
      - Uncertain event times: renewal.md
  - Results:
      - Times and magnitudes: results.md
      - Locations (EarthquakeNPP): leaderboard.md
      - Forecasts of counts: forecast-results.md
      - Many sequences: sequence-results.md
      - Speed and memory: speed.md
      - Rebuilding the tables: measuring.md
  - Reference:
      - Commands and options: commands.md
      - Python API:
          - Data and tasks: api/data.md
          - Models: api/models.md
          - Runs and forecasts: api/runs.md
          - Extension points: api/extending.md
      - Architecture: architecture.md
      - Glossary: glossary.md
