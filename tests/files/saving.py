"""Files as other programs write them."""

import h5py
import numpy as np
from openpyxl import Workbook


def save_text(folder, text, encoding="utf-8"):
    path = folder / "table.csv"
    path.write_bytes(text.encode(encoding))
    return path


def save_workbook(path, **sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def save_matlab_73(path, variables):
    """HDF5 behind MATLAB's header: axes reversed, complex as a compound, text as UTF-16."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            array, kind = np.asarray(value), "double"
            if array.dtype.kind == "U":
                rows = [np.frombuffer(text.encode("utf-16-le"), "<u2") for text in value]
                array, kind = np.full((len(rows), max(map(len, rows))), ord(" "), "<u2"), "char"
                for line, row in zip(array, rows, strict=True):
                    line[: len(row)] = row
            elif array.dtype.kind == "c":
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            else:
                array = np.atleast_2d(array).astype(float)
            file[name] = np.ascontiguousarray(array.T)
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
