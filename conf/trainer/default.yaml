max_epochs: 200
gradient_clip_val: 1.0
accelerator: cpu
devices: 1
progress: true
