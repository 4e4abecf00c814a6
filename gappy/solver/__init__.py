"""From readings to latents: compiled, arrays in and arrays out, with no I/O and no clock.

`gauss_newton` fits one frame under a prior, and `prediction` makes that prior from earlier frames.
When the fit is poor, `diagnosis` decides whether a sensor or the prediction is to blame.
`tracking` takes each frame through these steps.
"""
