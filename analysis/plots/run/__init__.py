"""The plots of one run. Each is a function that draws a `View` on an `Axes`."""
