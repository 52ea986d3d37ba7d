"""Ways to save an array, each as the format's own library or program does."""

import h5py
import numpy as np
import tifffile
import zarr
from PIL import Image
from scipy.io import savemat


def npy(path, array):
    with path.open("wb") as file:
        np.save(file, array)


def npz(path, **arrays):
    np.savez_compressed(path, **arrays)


def matlab_5(path, **arrays):
    savemat(path, arrays, do_compression=True)


def matlab_73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
            matlab_class = np.asarray(array).dtype.name.replace("float64", "double")
            file[name].attrs["MATLAB_class"] = np.bytes_(matlab_class)
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def zarr_group(path, **arrays):
    group = zarr.open_group(path, mode="w")
    for name, array in arrays.items():
        group.create_array(name, data=np.asarray(array))


def tiff_by_slice(path, array):
    for image in array.reshape(-1, *array.shape[-2:]):
        tifffile.imwrite(path, image, append=True)


def tiff_by_pillow(path, array):
    first, *others = map(Image.fromarray, array.reshape(-1, *array.shape[-2:]))
    first.save(path, save_all=True, append_images=others, compression="tiff_lzw")


GROUPS = {
    "a.npz": npz,
    "v5.mat": matlab_5,
    "v73.mat": matlab_73,
    "a.h5": hdf5,
    "group.zarr": zarr_group,
}
ARRAYS = {
    **{name: lambda path, a, save=save: save(path, rock=a) for name, save in GROUPS.items()},
    "a.npy": npy,
    "UPPER.NPY": npy,
    "fortran.npy": lambda path, a: npy(path, np.asfortranarray(a)),
    "padded.npy": lambda path, a: npy(path, a[None, ..., None]),
    "v3.zarr": lambda path, a: zarr.save_array(path, a),
    "zarr-v2": lambda path, a: zarr.save_array(path, a, zarr_format=2),
    "plain.tif": tifffile.imwrite,
    "big-endian.TIFF": lambda path, a: tifffile.imwrite(path, a, byteorder=">"),
    "zlib.tif": lambda path, a: tifffile.imwrite(path, a, compression="zlib", tile=(16, 16)),
    "slices.tif": tiff_by_slice,
}
IMAGES = {
    "imagej.tif": lambda path, a: tifffile.imwrite(path, a, imagej=True),
    "pillow.tif": tiff_by_pillow,
    "16-bit.tif": lambda path, a: tifffile.imwrite(path, a.astype(np.uint16)),
    "32-bit.tif": lambda path, a: tifffile.imwrite(path, a.astype(np.int32), compression="lzw"),
    "rgb.tif": lambda path, a: tifffile.imwrite(path, np.stack([a] * 3, -1), photometric="rgb"),
    "planar.tif": lambda path, a: tifffile.imwrite(
        path, np.stack([a] * 3, -3), photometric="rgb", planarconfig="separate"
    ),
}
