package urlnorm

import "testing"

func TestSameResource(t *testing.T) {
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{"HTTPS://GW.Example:443/a", "https://gw.example/a", true},
		{"http://gw:80", "http://gw:/", true},
		{"https://[::1]:443/a", "https://[::1]/a", true},
		{"https://gw/a?x=1#f", "https://gw/a", true},
		{"https://gw/%7eu/%2f%41", "https://gw/~u/%2FA", true},
		{"https://gw/a/./b/../c/..", "https://gw/a/", true},
		{"https://gw/é", "https://gw/%c3%a9", true},
		{"https://gw/a%2Fb", "https://gw/a/b", false},
		{"https://gw/é%2Fb", "https://gw/é/b", false},
		{"https://gw/a//b", "https://gw/a/b", false},
		{"https://gw/a/", "https://gw/a", false},
		{"https://gw/A", "https://gw/a", false},
		{"https://gw:80/a", "https://gw/a", false},
		{"http://gw/a", "https://gw/a", false},
		{"https://user@gw/a", "https://gw/a", false},
		{"/a", "/a/.", false},
		{"", "", false},
	} {
		if SameResource(c.a, c.b) != c.same || SameResource(c.b, c.a) != c.same {
			t.Errorf("SameResource(%q, %q) should be %v", c.a, c.b, c.same)
		}
	}
}

func TestHasHostAndPath(t *testing.T) {
	for hostAndPath, want := range map[[2]string]bool{
		{"GW", "/a%2fb/é"}: true, {"gw:443", "/%61%2Fb/%C3%A9"}: true,
		{"gw:80", "/a%2Fb/é"}: false, {"gw", "/a/b/é"}: false, {"gw", "/./a%2Fb/é"}: false, {"x@gw", "/a%2Fb/é"}: false,
	} {
		if HasHostAndPath("https://gw/a%2Fb/%c3%a9", hostAndPath[0], hostAndPath[1]) != want {
			t.Errorf("%q should give %v", hostAndPath, want)
		}
	}
}
