# Any other key is passed to Lightning's Trainer, as trainer.precision=bf16-mixed.
_options_of_: npp.Runtime
_except_: [checkpoint_dir, log_dir, shared_fits, lightning]
accelerator: ${device}
progress: true
