"""What a reader finds in each format."""

import io
from decimal import Decimal
from html.parser import HTMLParser
from xml.etree import ElementTree

from pypdf import PdfReader

NAMESPACES = {"": "https://ptb.de/dcc", "si": "https://ptb.de/si"}


def words(text):
    return " ".join(text.split())


def number(text):
    return Decimal(text.strip().strip("±†").replace("−", "-").replace(",", "."))


def pdf_pages(data):
    return [words(page.extract_text()) for page in PdfReader(io.BytesIO(data)).pages]


class _Html(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tree = ElementTree.TreeBuilder()

    def handle_starttag(self, tag, attrs):
        self.tree.start(tag, dict(attrs))
        if tag in ("meta", "img"):
            self.tree.end(tag)

    def handle_endtag(self, tag):
        if tag not in ("i", "b"):
            self.tree.data(" ")
        assert self.tree.end(tag).tag == tag

    def handle_data(self, data):
        self.tree.data(data)


def html_tree(data):
    parser = _Html()
    parser.feed(data.decode().strip().removeprefix("<!DOCTYPE html>").strip())
    return parser.tree.close()


def text_of(element):
    return words("".join(element.itertext()))


def html_text(data):
    return text_of(html_tree(data).find("body"))


def html_rows(data, name):
    rows = html_tree(data).findall(f".//table[@data-name='{name}']/tbody/tr")
    return [[text_of(cell) for cell in row] for row in rows if row.find("td") is not None]


def dcc_values(element, ref_type, path="si:real/si:value"):
    return [
        found.text for found in element.iterfind(f".//quantity[@refType='{ref_type}']/{path}", NAMESPACES)
    ]
