"""The case study of Yelchuru and Skogestad (2011), solved again: `structured-h paper`.

published     the paper's own figures, which are all that is stored
study         solves the column by the paper's methods and by the search
reproduction  the result, with its tables and its JSON
figures       draws the paper's Figures 1 and 2
"""
