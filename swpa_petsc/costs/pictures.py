"""The memory that a picture takes while it is drawn, in bytes. One that would not fit is refused."""

PIXEL_BYTES = 16  # the canvas, its copy for the encoder, and the images that are resampled onto it
FILM_PIXEL_BYTES = 40  # the canvas, the background, and the sorted colours of one frame
FRAME_PIXEL_BYTES = 6  # for each frame: the colour, its index in the palette, and the encoder's copy of that
MESH_CELL_BYTES = 250  # of a Green function's picture: the corners and colours of a cell, in two panels
