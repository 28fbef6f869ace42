"""The paper's tables, figures and algorithms, on its own periodic blurs."""
