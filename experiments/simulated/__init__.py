"""The product on simulated photographs, skies and volumes, whose truth is known."""
