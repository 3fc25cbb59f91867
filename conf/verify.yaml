# Each forecast's record says how its input was read. Any option of the reader that is set here, as
# data.magnitude_column=ML, replaces the recorded one.
data:
  path: ???

now: null  # until when the file is whole; default: its last event of any size, or its last bin
since: null  # from when a catalog is whole; default: its first event
output_dir: null  # default: outputs/<date and time>
overwrite: false
