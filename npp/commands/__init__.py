"""The subcommands of `npp`. Hydra and OmegaConf are used here and nowhere else."""
