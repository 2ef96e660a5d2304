site_name: cvno-gym
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
extra_css: [site.css]
exclude_docs: |
  *.py
  !train/**
  __pycache__/

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, toc: { permalink: true }]

nav:
  - Start: [index.md, tutorial.md, glossary.md]
  - Tasks: [model.md, hidden.md, deadlines.md, competition.md]
  - How-to:
      - benchmarking.md
      - training.md
      - own-algorithm.md
      - stable-baselines3.md
      - learning.md
      - libraries.md
      - scenarios.md
      - measured-data.md
      - own-model.md
  - Results: [results.md, aids.md, paper.md]
  - Reference: [environments.md, agents.md, rules.md, architecture.md, CHANGELOG.md]
