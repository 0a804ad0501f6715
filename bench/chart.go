package main

import (
	"fmt"
	"html"

	"github.com/edgeauth/edgeauth/internal/speed"
)

// The parts of the chart, as formats.
const (
	chartStart = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 780 %d" width="780" ` +
		`font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="780" height="%[1]d" fill="#fff"/>
<text x="%g" y="24" font-weight="bold">Times as fast as the peer, which stands at the line</text>
`
	chartName  = `<text x="%g" y="%d" text-anchor="end">%s</text>`
	chartBar   = `<rect x="%g" y="%d" width="%.0f" height="18" fill="#4c8fd6"/>`
	chartRatio = `<text x="%.0f" y="%d">%.2f × %s</text>` + "\n"
	chartEnd   = `<path d="M%.0f %dV%d" stroke="#1f2328"/>` + "\n</svg>\n"
)

// draw returns an SVG chart with a bar for each ratio, and a line at the peer's speed.
func draw(results []speed.Result) []byte {
	const (
		left      = 170.0
		span      = 380.0
		rowHeight = 26
		top       = 44
	)
	most := 1.0
	for _, result := range results {
		most = max(most, result.Ratio)
	}
	peerWidth := span / most
	height := top + rowHeight*len(results) + 8
	svg := fmt.Appendf(nil, chartStart, height, left)
	for i, result := range results {
		y := top + rowHeight*i
		width := span * result.Ratio / most
		svg = fmt.Appendf(svg, chartName, left-8, y+14, html.EscapeString(result.Name))
		svg = fmt.Appendf(svg, chartBar, left, y, width)
		ratioX := left + max(width, peerWidth) + 8
		svg = fmt.Appendf(svg, chartRatio, ratioX, y+14, result.Ratio, html.EscapeString(result.Peer))
	}
	return fmt.Appendf(svg, chartEnd, left+peerWidth, top-6, height-8)
}
