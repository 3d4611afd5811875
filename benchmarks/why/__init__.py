"""Do the tests of lines, overlap and trends hold their rates, and what do they find?"""
