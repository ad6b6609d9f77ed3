"""Stage 1: from the bytes of a file to sheets of cells, which have no meaning yet.

``sheets`` opens a source, with ``containers`` to unpack it and ``encodings`` to decode.
"""
