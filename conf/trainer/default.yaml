_options_of_: npp.Runtime
_except_: [checkpoint_dir, log_dir, shared_fits]
accelerator: ${device}
progress: true
