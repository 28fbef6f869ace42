"""Real noise and real defects: is the blur still found, and is a worse result ever given without a warning?"""
