"""The files that water tanks' software saves: PTW's .mcc, IBA's RFA300 and Varian's W2CAD.

The readers are our own. A scan's whole set-up decides whether it may be used, and no kept library
was found that gives it for these three formats.
"""
