"""The README's chart: a pair of bars for each row against another product."""

from html import escape

from .report import Report, Row, Table

OURS, THEIRS, TEXT, FAINT = "#0969da", "#afb8c1", "#1f2328", "#59636e"
WIDTH, MARGIN, BARS_LEFT, BARS_WIDTH = 760, 16, 290, 350
BAR_HEIGHT, ROW_HEIGHT, HEADING_HEIGHT = 11, 30, 30
RIVALS = {
    Table.NATIVE: "Envoy's oauth2, jwt_authn and Lua",
    Table.OAUTH2_PROXY: "oauth2-proxy behind ext_authz",
}


def svg(report: Report) -> str:
    rates = [
        side.rate for table in RIVALS for row in report.rows_of(table) for side in (row.first, row.second)
    ]
    scale = BARS_WIDTH / max(rates)
    title = "Requests per second on one core"
    parts = [_text(MARGIN, 26, title, 'font-size="15" font-weight="600"')]

    top = 38
    for table, rival in RIVALS.items():
        if not report.rows_of(table):
            continue
        parts += _legend(top, rival)
        top += HEADING_HEIGHT
        for row in report.rows_of(table):
            parts += _bars(top, row, scale)
            top += ROW_HEIGHT
        top += 6

    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{top}" viewBox="0 0 {WIDTH} {top}" '
        f'font-family="Helvetica, Arial, sans-serif" font-size="13" fill="{TEXT}" role="img">'
    )
    background = _box(0, 0, WIDTH, top, "#ffffff")
    return "\n".join([head, f"<title>{title}</title>", background, *parts, "</svg>\n"])


def _legend(top: int, rival: str) -> list[str]:
    return [
        _box(MARGIN, top, WIDTH - 2 * MARGIN, 1, THEIRS),
        _box(BARS_LEFT, top + 9, BAR_HEIGHT, BAR_HEIGHT, OURS),
        _text(BARS_LEFT + 16, top + 19, "oidc-gate"),
        _box(BARS_LEFT + 90, top + 9, BAR_HEIGHT, BAR_HEIGHT, THEIRS),
        _text(BARS_LEFT + 106, top + 19, rival),
    ]


def _bars(top: int, row: Row, scale: float) -> list[str]:
    middle = top + BAR_HEIGHT + 4
    parts = [
        _text(MARGIN, middle, row.name.replace("`", "")),
        _text(WIDTH - MARGIN, middle, f"{row.ratio:.2f}x", 'text-anchor="end" font-weight="600"'),
    ]
    for y, side, colour in [(top, row.first, OURS), (top + BAR_HEIGHT + 1, row.second, THEIRS)]:
        length = side.rate * scale
        parts.append(_box(BARS_LEFT, y, length, BAR_HEIGHT, colour))
        parts.append(
            _text(BARS_LEFT + length + 4, y + 9, f"{side.rate:,.0f}", f'font-size="10" fill="{FAINT}"')
        )
    return parts


def _box(x: float, y: float, width: float, height: float, colour: str) -> str:
    return f'<rect x="{x}" y="{y}" width="{width:.0f}" height="{height}" fill="{colour}"/>'


def _text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y}" {attributes}>{escape(words)}</text>'
