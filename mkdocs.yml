site_name: FluoroBayes
theme: {name: readthedocs, highlightjs: false}
use_directory_urls: false
validation: {omitted_files: warn, anchors: warn}
nav:
  - Start: index.md
  - Guides:
      - "How many subunits has my protein?": steps.md
      - "How many emitters are there, and where?": emitters.md
      - "Where are the flashes in my blinking movie?": localize.md
      - "Are my molecules monomers or dimers, and where?": molecules.md
      - "How many PALM proteins, and do they cluster?": palm.md
      - "How does my dye blink, and how many are there?": kinetics.md
      - "Is there FRET, and are the dyes bound?": fret.md
      - "How fast does it diffuse?": fcs.md
      - The window and the figures: viewer.md
      - A whole experiment: batch.md
  - Reference:
      - Settings: settings.md
      - Files: formats.md
      - Python and the command line: api.md
  - Methods and accuracy:
      - Accuracy: accuracy.md
      - Performance: performance.md
      - How a table is cleaned: tables.md
      - Bleaching steps: methods/steps.md
      - TIRF emitters: methods/emitters.md
      - Localize: methods/localize.md
      - Molecule positions: methods/molecules.md
      - PALM blinking: methods/palm.md
      - Blinking and counting: methods/kinetics.md
      - FRET: methods/fret.md
      - FCS: methods/fcs.md
  - For maintainers:
      - Contributing: contributing.md
      - Architecture: architecture.md
