site_name: Velle
site_description: A wearable EEG controller and voice for people who cannot use their hands or speech
# So that site/index.html also opens from the disk.
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2

markdown_extensions:
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [shared, device, host]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            members_order: source
            show_labels: false

nav:
  - index.md
  - For carers:
      - wearer.md
      - console.md
      - speech.md
      - mouthing.md
      - flicker.md
      - turns.md
      - page-sets.md
      - languages.md
  - For makers:
      - raspberry-pi.md
      - boards.md
      - outputs.md
  - For researchers:
      - research.md
      - networks.md
      - files.md
      - api.md
  - Methods:
      - methods/cleaning.md
      - methods/decoding.md
      - methods/selector.md
      - methods/speech.md
      - methods/papers.md
  - Results:
      - results/decoding.md
      - results/turns.md
      - results/switch.md
      - results/spelling.md
      - results/flicker.md
      - results/speech.md
      - results/cleaning.md
      - results/papers.md
      - results/faults.md
      - results/device.md
      - results/console.md
      - results/files.md
      - results/portability.md
  - contributing.md
  - Look-up:
      - commands.md
      - formats.md
      - reference.md
      - glossary.md
