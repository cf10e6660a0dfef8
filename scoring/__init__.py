"""Figures from pictures: PSNR, SSIM, VMAF and freezes, and what many of them prove."""
