"""Guesses the code page of text that is not Unicode, from as little as a few headings."""

import re

_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 949)]
_WESTERN = (
    r"\ufffd|[¹³¿¾¯¥][a-z]{2}|[a-z]{2}[¹¿¾¥]|[aeiouyó]³|£[a-zó]|œ(?![ui])|[ìùò][^\W\d]|\bè[a-z]"
    r"|è[aeiouí]|[aeiouúí]è[nk](?!e)|èk|ñ(?![aeiouáéíó])|æ\b|ø[íáéì]|[úý][øè]|ê(?![tmlnvpqsx]|ch|\b)"
    r"|õ(?!e)|[a-z]ÿ"
)
#: Each Latin page makes letters of the others' bytes, but in places where its languages have none.
#: A tie goes to the earlier.
_MISSPELT = {
    "cp1252": _WESTERN + "|[ýþð]",
    "cp1250": r"\ufffd|[ŕĺţđç˛]|mł(?![a-zó])|(?<!\bv)ý(?!\b|ch|m)|[öü].*ý|ý.*[öü]",
    "cp1254": _WESTERN,
}


def _oddities(sample: bytes, page: str) -> int:
    return len(re.findall(_MISSPELT[page], sample.decode(page, "replace").lower()))


def _is_cyrillic(text: str) -> bool:
    """A few short words are too little for statistics, but still show their case and vowels."""
    words = re.findall(r"[^\x00-\x7f]{3,}", text)
    letters = "".join(words).lower()
    vowels = sum(letter in "аеёиоуыэюяії" for letter in letters)
    spelt = all(re.fullmatch("[А-ЯЁІЇЄ]?[а-яёіїє]+", word) for word in words)
    return (
        spelt and any(word[0].isupper() for word in words) and 0.3 <= vowels / len(letters) <= 0.6
    )


def guess_encoding(data: bytes) -> str:
    # Only the lines with other characters than ASCII tell code pages apart.
    sample = b"\n".join(line for line in data[: 2**20].splitlines() if not line.isascii())[:8192]
    loose = sample.decode("utf-8", "replace")
    if 2 * loose.count("\ufffd") < sum(not character.isascii() for character in loose):
        return "utf-8"  # with a damaged byte, which the caller then reports
    words = re.findall(rb"[A-Za-z\x80-\xff]+", sample)
    foreign = [word for word in words if re.search(rb"[\x80-\xff]{3}", word)]
    if all(len(re.findall(rb"[A-Za-z]", word)) > len(word) / 3 for word in foreign):
        return min(_MISSPELT, key=lambda page: _oddities(sample, page))
    if _is_cyrillic(sample.decode("cp1251", "replace")):
        return "cp1251"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=[*_CODE_PAGES, "gb18030", "big5"]).best()
    return best.encoding if best else "cp1252"
