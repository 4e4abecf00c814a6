"""From readings to latents: arrays in and arrays out, with no I/O and no clock.

All of it follows from one model of the process, which docs/method.md explains:

    latent        z' = law(z, inputs, time) + shock
    discrepancy   d' = keep d + drift
    field         x  = decoder(z) + shapes d
    readings      y  = sample(x) + offsets + noise

An ordinary frame never leaves compiled code: `following` takes it through `prediction`,
`gauss_newton` and `screening`. What is rare is plain Python on a `filter`: `diagnosis` explains a
surprising frame, and `learning` tunes the `discrepancy` to the latest frames. `tracking` joins
them. `hindsight` adds a pass backwards, and `foresight` goes on without readings.
"""
