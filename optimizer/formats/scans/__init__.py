"""The files that water tanks' software saves: PTW's .mcc, IBA's RFA300 and Varian's W2CAD."""
