"""The values of `source.path` that name a sample. `sender/source/samples.py` finds each."""

SAMPLES = {
    "bikes": "640x272, 10 s: street scenes with fast motion and cuts",
    "carphone": "176x144, 4 s: a talking head in a moving car",
    "bunny": "1280x720, 5 s: Big Buck Bunny (Blender Foundation)",
    "camera": "512x512 grey still: a photographer",
    "ascent": "512x512 grey still: a staircase",
    "aero": "512x512 grey still: a town from the air",
    "rabbit": "512x512 colour still, cut from bunny",
}
