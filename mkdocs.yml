site_name: raterlens
site_description: Accuracy of raters and diagnostic tests when nobody knows the truth
site_dir: build/site
use_directory_urls: false  # so that the pages open straight from the folder

theme:
  name: material
  font: false
  features: [content.code.copy]

nav:
  - Getting started: index.md
  - Your study:
      - A reader study: reader-study.md
      - Laboratory tests: laboratory-tests.md
      - Markers and measurements: markers.md
      - Labels from a crowd or a model: crowd-labels.md
      - Judges and systems: one-judge.md
      - Getting data in: data.md
  - How far to trust it: validation.md
  - Glossary: glossary.md
  - Methods:
      - Choosing a model: choosing.md
      - The everyday models:
          - Accuracy: accuracy.md
          - Conditions of reading: conditions.md
          - Groups of raters: groups.md
          - Diagnostic tests: tests.md
          - Labels: labels.md
          - The second stage: second-stage.md
      - The four papers' models:
          - ROC (Albert): roc-model.md
          - Agreement (Nelson and Edwards): agreement.md
          - Staging (Xie, Chen and Albert): staging.md
          - A panel of experts (Zhang, Chen and Albert): experts.md
          - Checks, WAIC and LOO: checking.md
      - Analysis:
          - Fits: results.md
          - Warnings: warnings.md
          - The report: report.md
          - Designs: designs.md
          - Priors: priors.md
          - Fitting: fitting.md
          - Saved fits: saved-fits.md
          - Planning a study: planning.md
          - Simulation studies: studies.md
      - Evidence:
          - Against real truth: validation/real-truth.md
          - Comparing conditions: validation/conditions.md
          - Markers, groups and systems: validation/comparisons.md
          - Intervals: validation/calibration.md
          - Albert's tables: validation/albert.md
          - Xie's tables: validation/xie.md
          - Zhang's tables: validation/zhang.md
          - Nelson's tables: validation/nelson.md
          - Misprints: validation/misprints.md
          - Performance: performance.md
      - Reference:
          - Example studies: examples.md
          - Python API: api.md
          - Commands and flags: commands.md
          - Command-line output: command-line.md
      - Development:
          - Contributing: contributing.md
          - Architecture: architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # GitHub's rule, so that a link to a heading works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

hooks: [scripts/command_reference.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_source: false
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
