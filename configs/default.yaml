# The defaults. `fgslam run` writes every setting, as it was used, to config.yaml in its output folder.
