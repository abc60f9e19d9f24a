"""manuscript.docx. Its tables are Word's own, and its captions are numbered by fields."""

import io
from datetime import UTC, datetime
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt, RGBColor

from drflow.errors import printable
from drflow.report.exhibits.exhibit import SHORT, Exhibit
from drflow.report.manuscript import Manuscript

TEXT_WIDTH = 16.0  # centimetres, on A4
TEXT_HEIGHT = 21.0


def as_word(manuscript: Manuscript) -> bytes:
    document = _blank(manuscript.title)
    document.add_heading(_text(manuscript.title), 0)
    for heading, paragraph in (("Methods", manuscript.methods), ("Results", manuscript.answer)):
        document.add_heading(heading, 1)
        document.add_paragraph(_text(paragraph))
    document.add_heading("References", 1)
    for reference in manuscript.references:
        document.add_paragraph(reference, "List Number")
    document.add_heading("Tables", 1).paragraph_format.page_break_before = True
    for number, exhibit in enumerate(manuscript.tables, 1):
        _caption(document, "Table", number, f"{exhibit.caption}.").paragraph_format.keep_with_next = True
        _table(document, exhibit)
        document.add_paragraph().add_run(_text(exhibit.footnote)).font.size = Pt(8)
    document.add_heading("Figures", 1).paragraph_format.page_break_before = True
    for number, (picture, caption) in enumerate(manuscript.figures, 1):
        width, height = picture.figure.get_size_inches()
        shape = document.add_picture(io.BytesIO(picture.png), Cm(min(TEXT_WIDTH, TEXT_HEIGHT * width / height)))
        shape._inline.docPr.set("descr", _text(caption))
        document.paragraphs[-1].paragraph_format.keep_with_next = True
        _caption(document, "Figure", number, caption)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _text(text: str) -> str:
    """XML allows neither control characters nor these two."""
    return printable(text).translate({0xFFFE: 0xFFFD, 0xFFFF: 0xFFFD})


def _blank(title: str) -> Any:
    document = docx.Document()
    page, properties = document.sections[0], document.core_properties
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = Cm((21 - TEXT_WIDTH) / 2)
    for name in ("Title", "Heading 1", "Caption"):
        document.styles[name].font.color.rgb = RGBColor(0, 0, 0)
    document.styles["Normal"].font.name = "Times New Roman"
    document.styles["Title"].font.size = Pt(18)
    properties.title, properties.author, properties.comments = _text(title)[:255], "", ""
    properties.created = properties.modified = datetime.now(UTC)
    return document


def _element(parent: Any, tag: str, **attributes: str) -> Any:
    element = OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})
    parent.append(element)
    return element


def _caption(document: Any, kind: str, number: int, text: str) -> Any:
    paragraph = document.add_paragraph(f"{kind} ", "Caption")
    _element(paragraph._p, "fldSimple", instr=f"SEQ {kind} \\* ARABIC").append(paragraph.add_run(str(number))._r)
    paragraph.add_run(f". {_text(text)}")
    return paragraph


def _table(document: Any, exhibit: Exhibit) -> None:
    """With rules above and below the heading, and at the foot, as journals set them."""
    table, widths = (
        document.add_table(len(exhibit.lines) + 1, len(exhibit.header)),
        [Cm(TEXT_WIDTH * share) for share in exhibit.shares],
    )
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    contents = [(exhibit.header, False), *((line.cells, line.indented) for line in exhibit.lines)]
    for index, (row, (texts, indented)) in enumerate(zip(table.rows, contents, strict=True)):
        _element(row._tr.get_or_add_trPr(), "cantSplit")
        if index == 0:
            _element(row._tr.get_or_add_trPr(), "tblHeader")
        rules = ["top"] * (index == 0) + ["bottom"] * (index in (0, len(exhibit.lines)))
        for at, (cell, text, width) in enumerate(zip(row.cells, texts, widths, strict=True)):
            cell.width, paragraph = width, cell.paragraphs[0]
            font, layout = paragraph.add_run(_text(text)).font, paragraph.paragraph_format
            font.size, font.bold = Pt(9 if len(widths) < 7 else 8), index == 0
            layout.space_before = layout.space_after = Pt(1)
            layout.left_indent = Cm(0.4 * (indented and at == 0))
            layout.keep_with_next = len(exhibit.lines) < SHORT or index == 0
            paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT if at < exhibit.words else WD_ALIGN_PARAGRAPH.RIGHT
            borders = _element(cell._tc.get_or_add_tcPr(), "tcBorders")
            for side in rules:
                _element(borders, side, val="single", sz="6")
