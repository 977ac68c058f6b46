name: napari-fluorobayes
display_name: FluoroBayes
categories: [Image Processing, Measurement]
contributions:
  commands:
    - id: napari-fluorobayes.read
      title: Open with FluoroBayes
      python_name: fluorobayes.gui.files._reader:get_reader
    - id: napari-fluorobayes.open_with_options
      title: Open with FluoroBayes options...
      python_name: fluorobayes.gui.files._reader:open_with_options
    - id: napari-fluorobayes.write_localizations
      title: Save table for ThunderSTORM or Picasso
      python_name: fluorobayes.gui.files._writers:write_localizations
    - id: napari-fluorobayes.write_image
      title: Save calibrated image or figure
      python_name: fluorobayes.gui.files._writers:write_image
    - id: napari-fluorobayes.write_points
      title: Save points in nanometres
      python_name: fluorobayes.gui.files._writers:write_points
    - id: napari-fluorobayes.start
      title: Start here
      python_name: fluorobayes.gui.docks._start:StartDock
    - id: napari-fluorobayes.emitters
      title: TIRF emitters
      python_name: fluorobayes.gui.docks._emitters:EmittersDock
    - id: napari-fluorobayes.kinetics
      title: Blinking and counting
      python_name: fluorobayes.gui.docks._kinetics:KineticsDock
    - id: napari-fluorobayes.molecules
      title: Molecule positions
      python_name: fluorobayes.gui.docks._molecules:MoleculesDock
    - id: napari-fluorobayes.palm
      title: PALM blinking
      python_name: fluorobayes.gui.docks._palm:PalmDock
    - id: napari-fluorobayes.fret
      title: FRET
      python_name: fluorobayes.gui.docks._fret:FretDock
    - id: napari-fluorobayes.fcs
      title: FCS
      python_name: fluorobayes.gui.docks._fcs:FcsDock
    - id: napari-fluorobayes.sample_emitters
      title: TIRF stack
      python_name: fluorobayes.gui.files._reader:sample_emitters
    - id: napari-fluorobayes.sample_steps
      title: Bleaching movie
      python_name: fluorobayes.gui.files._reader:sample_steps
    - id: napari-fluorobayes.sample_localize
      title: Blinking movie
      python_name: fluorobayes.gui.files._reader:sample_localize
    - id: napari-fluorobayes.sample_kinetics
      title: Blinking traces
      python_name: fluorobayes.gui.files._reader:sample_kinetics
    - id: napari-fluorobayes.sample_count
      title: dSTORM table to count
      python_name: fluorobayes.gui.files._reader:sample_count
    - id: napari-fluorobayes.sample_molecules
      title: Repeated localizations
      python_name: fluorobayes.gui.files._reader:sample_molecules
    - id: napari-fluorobayes.sample_palm
      title: PALM table
      python_name: fluorobayes.gui.files._reader:sample_palm
    - id: napari-fluorobayes.sample_fret_calibration
      title: FRET controls
      python_name: fluorobayes.gui.files._reader:sample_fret_calibration
    - id: napari-fluorobayes.sample_fret_map
      title: FRET cells
      python_name: fluorobayes.gui.files._reader:sample_fret_map
    - id: napari-fluorobayes.sample_fret_pattern
      title: FRET membrane patch
      python_name: fluorobayes.gui.files._reader:sample_fret_pattern
    - id: napari-fluorobayes.sample_fcs_curve
      title: FCS photon trace
      python_name: fluorobayes.gui.files._reader:sample_fcs_curve
    - id: napari-fluorobayes.sample_fcs_trajectory
      title: FCS single burst
      python_name: fluorobayes.gui.files._reader:sample_fcs_trajectory
  readers:
    - command: napari-fluorobayes.read
      accepts_directories: true
      filename_patterns: ["*.tif", "*.tiff", "*.btf", "*.tf8", "*.lsm", "*.stk", "*.nd2", "*.czi", "*.lif", "*.dax", "*.npy", "*.sif", "*.spe", "*.nd", "*.zarr", "*.roi", "*.zip", "*.parquet", "*.csv.gz", "*.tsv.gz", "*.txt.gz", "*.pt2", "*.ht2", "*.asc", "*.sin", "*.cor", "*.nc", "*.csv", "*.tsv", "*.txt", "*.dat", "*.mat", "*.h5", "*.hdf5", "*.hdf", "*.h5r", "*.xls", "*.xlsx", "*.ptu", "*.pt3", "*.ht3", "*.spc", "*.raw", "*.fcs"]
  writers:
    - command: napari-fluorobayes.write_image
      display_name: calibrated TIFF, or figure with scale bar
      layer_types: [image]
      filename_extensions: [.tif, .tiff, .png, .svg]
    - command: napari-fluorobayes.write_localizations
      display_name: table for ThunderSTORM (csv) or Picasso (hdf5)
      layer_types: [image]
      filename_extensions: [.csv, .hdf5]
    - command: napari-fluorobayes.write_points
      display_name: points in nanometres
      layer_types: [points]
      filename_extensions: [.csv]
  widgets:
    - command: napari-fluorobayes.start
      display_name: Start here
    - command: napari-fluorobayes.emitters
      display_name: TIRF emitters
    - command: napari-fluorobayes.kinetics
      display_name: Blinking and counting
    - command: napari-fluorobayes.molecules
      display_name: Molecule positions
    - command: napari-fluorobayes.palm
      display_name: PALM blinking
    - command: napari-fluorobayes.fret
      display_name: FRET
    - command: napari-fluorobayes.fcs
      display_name: FCS
  sample_data:
    - command: napari-fluorobayes.sample_emitters
      key: emitters_sample
      display_name: TIRF stack (simulated)
    - command: napari-fluorobayes.sample_steps
      key: steps_sample
      display_name: Bleaching movie (simulated)
    - command: napari-fluorobayes.sample_localize
      key: localize_sample
      display_name: Blinking movie (simulated)
    - command: napari-fluorobayes.sample_kinetics
      key: kinetics_sample
      display_name: Blinking traces (simulated)
    - command: napari-fluorobayes.sample_count
      key: count_sample
      display_name: dSTORM table to count (simulated)
    - command: napari-fluorobayes.sample_molecules
      key: molecules_sample
      display_name: Repeated localizations (simulated)
    - command: napari-fluorobayes.sample_palm
      key: palm_sample
      display_name: PALM table (simulated)
    - command: napari-fluorobayes.sample_fret_calibration
      key: fret_calibration_sample
      display_name: FRET controls (simulated)
    - command: napari-fluorobayes.sample_fret_map
      key: fret_map_sample
      display_name: FRET cells (simulated)
    - command: napari-fluorobayes.sample_fret_pattern
      key: fret_pattern_sample
      display_name: FRET membrane patch (simulated)
    - command: napari-fluorobayes.sample_fcs_curve
      key: fcs_curve_sample
      display_name: FCS photon trace (simulated)
    - command: napari-fluorobayes.sample_fcs_trajectory
      key: fcs_trajectory_sample
      display_name: FCS single burst (simulated)
  menus:
    napari/file/io_utilities:
      - command: napari-fluorobayes.open_with_options
    napari/layers/measure:
      - command: napari-fluorobayes.emitters
      - command: napari-fluorobayes.kinetics
      - command: napari-fluorobayes.molecules
      - command: napari-fluorobayes.palm
      - command: napari-fluorobayes.fret
      - command: napari-fluorobayes.fcs
