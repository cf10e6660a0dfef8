"""The paper's figures."""

# Each picture's name, and how a word of its file's name may start. All are 512x512 and grey.
IMAGES = {
    "Peppers": ("pepper",),
    "Boat": ("boat", "fishing"),
    "F16": ("airplane", "f16", "jet"),
    "Baboon": ("baboon", "mandril"),
    "Lena": ("lena", "lenna"),
    "Cameraman": ("cameraman",),
    "Opera": ("opera",),
    "Pueblo bonito": ("pueblo",),
}
SHAPE = (512, 512)

# Table 5, dB after concealment (its two headings are swapped), by block side and blocks lost.
BLOCK_CASES = ((8, 50), (8, 100), (8, 150), (16, 50), (16, 100), (16, 150))
TABLE_5 = {
    "Lena": (36.08, 35.16, 35.04, 35.96, 32.83, 31.85),
    "Peppers": (36.71, 35.69, 35.13, 33.36, 31.48, 30.67),
    "Boat": (36.42, 35.41, 34.63, 33.86, 31.54, 29.80),
    "Cameraman": (36.81, 35.79, 35.15, 33.39, 31.68, 30.76),
    "Baboon": (36.91, 35.79, 35.53, 33.86, 31.88, 30.77),
    "F16": (36.73, 36.69, 35.03, 33.26, 31.38, 30.47),
    "Pueblo bonito": (36.12, 35.11, 34.23, 33.26, 31.24, 29.50),
    "Opera": (36.61, 34.99, 34.93, 33.16, 31.18, 30.47),
}

# By the channel's SNR in dB: the bit error rate, and dB before and after concealment.
TABLE_6 = {1: 5.8e-2, 3: 2.2e-2, 7: 2.0e-3}
TABLE_7 = {1: (16.61, 25.49), 3: (19.10, 25.97), 7: (24.64, 26.68)}

# The marked picture's dB and SSIM, by the step that gives each watermark power under eq. 4.1.
TABLE_8 = {10: (43.44, 0.98), 20: (37.25, 0.93), 30: (34.07, 0.88)}

# dB by the percentage of packets lost. The paper names neither the picture nor the block size.
TABLE_9 = {3: 36.52, 5: 36.18, 10: 35.16, 15: 35.04, 20: 33.16, 25: 33.12, 30: 32.28}
