"""Korean joins particles to its nouns, and nouns to each other, with no space between."""

import re

_SYLLABLES = re.compile("([가-힣]+)")
# Many particles have one form for after a consonant, and another for after a vowel.
_AFTER_CONSONANT = ("이", "을", "은", "과", "으로", "이나", "이랑")
_AFTER_VOWEL = ("가", "를", "는", "와", "랑")
_AFTER_EITHER = ("의", "에", "도", "만", "로", "들")
_LONGER = ("입니다", "에서", "에게", "한테", "까지", "부터", "보다", "처럼")
_PARTICLES = sorted((*_AFTER_CONSONANT, *_AFTER_VOWEL, *_AFTER_EITHER, *_LONGER), key=len, reverse=True)
_ONLY_PARTICLES = re.compile(f"(?:{'|'.join(_PARTICLES)}){{1,3}}")
# These also end many nouns of two syllables, such as 결과, 회의 and 지도.
_ALSO_END_NOUNS = frozenset("과의도만로")


def has_korean(text: str) -> bool:
    return _SYLLABLES.search(text) is not None


def korean_terms(word: str) -> list[str]:
    """Return the overlapping pairs of a word's syllables, without its particles. Other words stay whole."""
    terms: list[str] = []
    for place, run in enumerate(_SYLLABLES.split(word)):
        if place % 2 == 0:
            terms += [run] if run else []
        elif not (terms and _ONLY_PARTICLES.fullmatch(run)):  # Particles can follow a foreign word: API를.
            stem = _without_particles(run)
            terms += list(map(str.__add__, stem, stem[1:])) or [stem]
    return terms


def _without_particles(word: str) -> str:
    """Particles can be stacked. A noun that only seems to end in one loses it too, in all of its forms."""
    for _ in range(4):
        particle = next((each for each in _PARTICLES if word.endswith(each) and _fits(word, each)), "")
        word = word.removesuffix(particle)
    return word


def _fits(word: str, particle: str) -> bool:
    stem = word.removesuffix(particle)
    if len(stem) < (2 if particle in _ALSO_END_NOUNS else 1):
        return False
    ends_in_vowel = (ord(stem[-1]) - ord("가")) % 28 == 0  # Unicode lists 28 endings for each syllable.
    return particle not in (_AFTER_CONSONANT if ends_in_vowel else _AFTER_VOWEL)
