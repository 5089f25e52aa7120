"""What the scripts in the folder above share: inputs, models, peers and timing."""
