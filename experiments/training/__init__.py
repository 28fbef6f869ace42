"""The training of the learned restorer's denoiser."""
