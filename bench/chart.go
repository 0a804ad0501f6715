package main

import (
	"fmt"
	"html"

	"github.com/edgeauth/edgeauth/internal/speed"
)

// draw makes a bar for each ratio, and a line where the peer stands.
func draw(results []speed.Result) []byte {
	const left, span, rowHeight, top = 170.0, 380.0, 26, 44
	most := 1.0
	for _, result := range results {
		most = max(most, result.Ratio)
	}
	height := top + rowHeight*len(results) + 8
	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 780 %d" width="780" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="780" height="%[1]d" fill="#fff"/>
<text x="%g" y="24" font-weight="bold">Times as fast as the peer, which stands at the line</text>
`, height, left)
	for i, result := range results {
		y, width := top+rowHeight*i, span*result.Ratio/most
		svg = fmt.Appendf(svg, `<text x="%g" y="%d" text-anchor="end">%s</text><rect x="%g" y="%d" width="%.0f" height="18" fill="#4c8fd6"/><text x="%.0f" y="%[2]d">%.2[8]f × %s</text>
`, left-8, y+14, html.EscapeString(result.Name), left, y, width, left+max(width, span/most)+8, result.Ratio, html.EscapeString(result.Peer))
	}
	return fmt.Appendf(svg, "<path d=\"M%.0f %dV%d\" stroke=\"#1f2328\"/>\n</svg>\n", left+span/most, top-6, height-8)
}
