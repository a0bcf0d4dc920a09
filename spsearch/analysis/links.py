"""Links, images and macros in Markdown, reStructuredText, wikis and forums. A link keeps its label."""

import re

_URL = r"(?:[a-z][a-z0-9+.-]{1,20}://|mailto:)"
_PATH = rf"(?:{_URL}|\.{{0,2}}/|#)"
_LABEL = r"(?:[^\[\]]|\[[^\[\]]*+\]){0,1000}+"
_TITLE = r"""(?:\s++(?:"[^"\n]*+"|'[^'\n]*+'))?"""
_TARGET = rf"\(\s*+(?:<[^<>\n]*+>|(?:[^\s()]|\([^\s()]*+\))*+){_TITLE}\s*+\)"
_NOT_A_SUBSCRIPT = r"(?<![A-Za-z0-9_\])]\[)"  # `handlers[i](event)` and `cells[row][column]` are code.
_ARGUMENT = r"\([\w,\\]++\)"  # And `[f + g](x,t)` is mathematics.
_PICTURE = r"\.(?i:png|jpe?g|gif|svg|webp|bmp)"

# Each rule is a string that a text must hold for it to apply, a pattern, and what replaces a match.
_RULES = (
    # Markdown, with Obsidian's links and Hugo's shortcodes.
    ("![", rf"!\[\[[^\[\]\n]*+\]\]|!\[{_LABEL}\](?:{_TARGET}|\[[^\[\]\n]*+\])", " "),
    ("![", rf"!\[{_LABEL}\]\([^()\n]{{1,300}}?{_PICTURE}\)", " "),  # Note tools allow spaces in a path.
    ("](", rf"\[{_NOT_A_SUBSCRIPT}({_LABEL})\]\([^()\n]{{1,300}}?\.(?:md|pdf)\)", r"\1"),
    ("](", rf"\[{_NOT_A_SUBSCRIPT}({_LABEL})\](?!{_ARGUMENT}){_TARGET}", r"\1"),
    ("](", rf"\[({_LABEL})\](?=\({_PATH}){_TARGET}", r" \1 "),
    ("]:", rf"\[{_NOT_A_SUBSCRIPT}([^\[\]]{{1,300}}+)\]\[[\w .-]{{1,50}}\](?![\[(])", r"\1"),
    ("]:", rf"^ {{0,3}}\[[^\[\]^\n]++\]:[ \t]*+<?(?:{_PATH}|\S{{1,200}}\.md\b)\S*+{_TITLE}[ \t\r]*+$", ""),
    ("[[", r"\[\[[^\[\]|\n]++\|([^\[\]|\n]++)\]\]", r"\1"),
    ("{{<", r"\{\{<[^{}]*+\}\}", " "),
    # Markdown, reStructuredText, mail and Slack put a link's target in angle brackets.
    ("<", rf"<{_URL}[^\s<>|]*+(?:\|([^<>\n]*+))?>", r" \1 "),
    (".. ", r"^[ \t]*+\.\. (?:_[^:\n]++:|(?:image|figure)::) .*+$", ""),
    # Jira's and Confluence's wiki markup.
    ("[", rf"\[(?:([^\[\]|\n]*+)\|)?{_URL}[^\[\]\s|]*+(?:\|[\w-]++)?\]", r" \1 "),
    ("[~", r"\[~accountid:[\w:-]++\]", " "),
    ("!", rf"!(?<!\w!)[^\s!][^!|\n]{{0,300}}?{_PICTURE}(?:\|[^!\n]*+)?!", " "),
    ("{color}", r"\{color(?::[^{}\n]*+)?\}", ""),
    ("{panel}", r"\{panel(?::(?:[^{}\n]{0,200}?title=([^{}|\n]*+))?[^{}\n]*+)?\}", r" \1 "),
    ("{quote}", r"\{quote\}", " "),
    ("\nh", r"\nh[1-6]\. ", "\n"),
    # BBCode, and WordPress's shortcodes.
    ("[/embed]", r"\[embed\b[^\[\]]*+\][^\[\]]*+\[/embed\]", " "),
    ("[", r"\[(?:(?:caption|gallery|audio|video) \w++=[^\[\]]*+|/(?:caption|audio|video))\]", " "),
    ("[/", r"\[/?(?:vc|et_pb|fusion)_\w++(?: [^\[\]]*+)?\]", " "),
    ("[/img]", r"\[img\b[^\[\]]*+\][^\[\]]*+\[/img\]", " "),
    ("[/", r"(?i)\[/?(?:url|quote|color|size|b|i|u)(?:=[^\[\]\n]*+)?\]", " "),
)
# An address in brackets with no label is shown as it stands. The target of a link is not.
_BARE_ADDRESS = rf"<(?<!\]\(<)(?<!\]: <)({_URL}[^\s<>|]*+)>(?!`_)|\[({_URL}[^\[\]\s|]*+)\](?![(\[])"


def without_links(text: str, *, keep_addresses: bool) -> str:
    text = f"\n{text}"  # A pattern that starts with a line end is many times faster than one with ^.
    if keep_addresses and ("<" in text or "[" in text) and ("://" in text or "mailto:" in text):
        text = re.sub(_BARE_ADDRESS, r" \1\2 ", text)
    for sign, pattern, replacement in _RULES:
        if sign[0] in text and sign in text:  # The search for one character is the quicker by far.
            text = re.sub(pattern, replacement, text, flags=re.M)
    return text
