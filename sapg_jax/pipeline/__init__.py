"""The shell around the pure core: prepare, choose the scene, fit, restore and check. It is private."""
