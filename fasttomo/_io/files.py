"""From a path to bytes, text or a ZIP archive, within the limits on size."""

import codecs
import io
import os
import zipfile

from fasttomo._archive.arrays import reporting_damage
from fasttomo._types import PathLike

MAX_FILE_BYTES = 128 << 20
MAX_UNPACKED_BYTES = 512 << 20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FROM_ARRAY = "and pass it to Data.from_array, or save the counts as a table with their labels"
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook; save it as plain XLSX or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\x93NUMPY": f"a single NumPy array, without labels; open it with numpy.load, {_FROM_ARRAY}",
    b"\x89HDF": f"an HDF5 file; open the array of counts with h5py, {_FROM_ARRAY}",
    b"MATLAB": f"a MATLAB file; open the array of counts with scipy.io.loadmat (h5py for version 7.3), {_FROM_ARRAY}",
    b"%PDF-": "a PDF document; export the counts as a table",
}


def read_bytes(path: PathLike) -> bytes:
    """The content of a file or a pipe."""
    if os.path.isdir(path):
        raise ValueError("this is a directory; expected a file")
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            content = b"" if size > MAX_FILE_BYTES else file.read(size + 1)  # on Windows a large buffer is slow
            if len(content) > size:  # a pipe has no size, and a file may grow
                content += file.read(MAX_FILE_BYTES + 1 - len(content))
    except OSError as error:
        raise ValueError(f"cannot read the file: {error.strerror or error}") from None
    if max(size, len(content)) > MAX_FILE_BYTES:
        raise ValueError(f"the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    return content


def decode(content: bytes) -> str:
    """The text of a file, with every line ending in a line feed.

    Labels and numbers are ASCII, so the choice among legacy code pages only affects titles and comments.
    """
    for signature, what in _UNREADABLE.items():
        if content.startswith(signature):
            raise ValueError(f"the file is {what}")
    encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"the file is binary, or damaged {encoding.upper()} text (byte {error.start})") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("the file is binary, or damaged; expected text, an XLSX workbook or a NumPy .npz archive")
    text = text.replace("\ufeff", "").removesuffix("\x1a").replace("\r\r\n", "\n")
    if not text.strip():
        raise ValueError("the file is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte order mark or many zero bytes show it."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    sample = content[:4096]
    even_zeros = sample[::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def open_zip(content: bytes) -> zipfile.ZipFile:
    """A ZIP archive that is safe to unpack: `zipfile` stops at the sizes that it declares."""
    with reporting_damage("ZIP archive"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNPACKED_BYTES:
        raise ValueError(f"the file unpacks to {size >> 20:,} MiB, over the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in archive.infolist()):
        raise ValueError("the file is a ZIP archive with a compression method that neither XLSX nor .npz uses")
    return archive
