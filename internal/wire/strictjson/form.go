package strictjson

import "net/url"

// Form reads the members as parameters. An array repeats its name, and what is not a string stands as its JSON.
func (o Object) Form() url.Values {
	form := url.Values{}
	for _, member := range o {
		items, isArray := member.Value.Array()
		if !isArray {
			items = []Value{member.Value}
		}
		for _, item := range items {
			text, isText := item.Text()
			if !isText {
				text = string(item)
			}
			form.Add(member.Name, text)
		}
	}
	return form
}
