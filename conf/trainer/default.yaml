max_epochs: 200
gradient_clip_val: 1.0
accelerator: ${device}
memory_gb: 2.0  # for a batch of the classical models' torch paths
devices: 1
progress: true
