"""Maximum likelihood for a diffusion's drift from whole paths, by Girsanov's theorem."""
