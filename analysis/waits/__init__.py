"""The packets of an emulation: their waits as measured, beside those of polling theory."""
