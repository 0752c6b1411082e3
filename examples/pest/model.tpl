ptf ~
~level         ~ ~slope         ~
