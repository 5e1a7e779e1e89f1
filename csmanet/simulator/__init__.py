"""`csmanet simulate`: any polling model, packet by packet, in compiled code."""
