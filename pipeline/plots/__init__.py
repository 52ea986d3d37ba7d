"""Pictures of `fields` and of `spectra`. `palette` chooses the colours of σ."""
